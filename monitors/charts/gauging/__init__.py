"""Chung's (1985) charts, which ask only which side of a gauge a reading is on."""
