"""The folder `rerun/` of a report, with all that is needed to obtain its results again.

folder.py       writes the folder
contents.py     decides what it holds
user_files.py   collects the user's files
command.py      turns a stored command into one that works anywhere
relocation.py   gives each of the user's files a relative path
"""
