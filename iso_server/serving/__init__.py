"""The gRPC shell round the session."""
