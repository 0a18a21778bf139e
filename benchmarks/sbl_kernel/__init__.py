"""The SBL kernel against its rivals, in the setting of the paper."""
