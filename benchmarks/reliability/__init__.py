"""Is the default right on real outcomes, and on studies that nobody designed?"""
