"""The store on disk: its schema, and creating, writing, checking, growing and locking it."""
