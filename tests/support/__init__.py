"""What the tests share: outside references, random models and statistical assertions."""
