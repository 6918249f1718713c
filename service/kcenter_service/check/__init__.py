"""`kcenter check`: whether a configuration will work on its cluster. It changes nothing there."""
