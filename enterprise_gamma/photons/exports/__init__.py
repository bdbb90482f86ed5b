"""What a timing solution hands on to other programs: phases in an event file, and TOAs."""
