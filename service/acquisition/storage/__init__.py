"""Getting data to local disk and to the database without ever holding up the bench."""
