"""One router a resource. Reads are in `service.queries`, writes in the store."""
