"""The Celery worker: it claims a job, calls the library and stores the result."""
