"""Routes that ask a model about credit risk."""
