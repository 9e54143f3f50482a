"""Routes for jobs, keys, the audit log and health."""
