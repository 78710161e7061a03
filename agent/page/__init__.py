"""The live page, and the HTML report, which is the same page as one file."""
