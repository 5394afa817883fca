"""Reading and writing arrays in the formats that researchers keep them in."""
