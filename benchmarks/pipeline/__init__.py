"""The whole pipeline on a simulated fleet, beside the script that an engineer would write instead."""
