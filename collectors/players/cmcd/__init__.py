"""Common Media Client Data (CTA-5004), turned into samples."""
