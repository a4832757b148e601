"""Files. These modules know only the public interface."""
