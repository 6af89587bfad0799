"""Finding a pulse, and telling it from noise and interference."""
