"""From historian logs to a published database: everything that touches a file."""
