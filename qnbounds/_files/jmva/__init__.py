"""The JMVA files of Java Modelling Tools."""
