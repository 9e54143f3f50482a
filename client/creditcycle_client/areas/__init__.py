"""The client's methods, a module for each area. Keywords are the fields of the route's request."""
