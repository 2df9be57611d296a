"""Linear and convex relaxations, solved by HiGHS and Clarabel."""
