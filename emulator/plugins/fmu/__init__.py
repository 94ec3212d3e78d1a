"""FMI 2 and 3 co-simulation models as plants. FMPy is imported only once there is one."""
