"""Small models at awkward scales, solved and then judged in exact arithmetic."""
