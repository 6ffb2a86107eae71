"""The prices that both roles weigh, and the choices made from them. None is part of the format."""
