"""From the readings of known probes to the table that explains them. No bench and no files.

Everything here works on a *response* table (N, Q): what each element at each code adds to the
reading. It is the state table times the source's channel, scaled so that an element adds about 1.
"""
