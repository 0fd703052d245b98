import sys
from pathlib import Path

# The benchmarks and the examples are not installed; they are imported from the checkout.
sys.path.append(str(Path(__file__).resolve().parents[2]))
