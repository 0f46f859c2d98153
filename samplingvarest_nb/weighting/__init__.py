"""Calibration and nonresponse: changes of weights that the variance follows."""
