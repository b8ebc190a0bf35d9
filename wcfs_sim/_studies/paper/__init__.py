"""The paper's simulation plots. Their settings are the scenario files in this folder."""
