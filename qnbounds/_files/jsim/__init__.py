"""The JSIM files of Java Modelling Tools."""
