"""Everything that the service keeps, in Postgres. The API and the workers share nothing else."""
