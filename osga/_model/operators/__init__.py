"""The forms that a linear map may take, checked and ready to be bound to a solve."""
