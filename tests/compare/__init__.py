"""Compares sigsift's hits with clamscan's, on files made from the signatures of a ClamAV feed."""
