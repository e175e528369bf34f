"""What each kind of run keeps in its file, so that it can resume."""
