"""The REST service, its workers and the command line. Nothing here is a public import."""
