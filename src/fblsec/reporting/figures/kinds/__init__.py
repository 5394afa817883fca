"""One module for each value of `report.figure`."""
