"""A study before unblinding: no trial patient has an arm, a visit or an outcome."""
