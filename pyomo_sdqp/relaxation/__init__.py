"""The semidefinite relaxation: two engines and one certificate."""
