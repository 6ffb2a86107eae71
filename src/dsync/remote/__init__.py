"""Carries an exchange's messages over a remote shell, for `sync`. `exchange` runs the passes."""
