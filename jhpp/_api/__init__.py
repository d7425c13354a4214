"""The public calls. They check arguments, and leave the work to the packages below."""
