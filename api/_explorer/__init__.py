"""The live page behind ``explore``. It needs the ``explore`` extra."""
