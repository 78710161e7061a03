"""Content features and PCPSNR."""
