"""Credit rating migration, from rating histories and agency matrices to capital."""

from creditmig._errors import CreditmigWarning, InputError

__all__ = ["CreditmigWarning", "InputError"]
