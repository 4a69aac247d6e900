"""Small programs by symbolic algebra: signomials, their signs, and the cases into which equations fall."""
