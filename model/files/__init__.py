"""From the bytes that people save to plain data, and back. Every file format goes through here."""
