"""The engines that solve relaxations. They suggest points and multipliers, which `verify` turns into bounds."""
