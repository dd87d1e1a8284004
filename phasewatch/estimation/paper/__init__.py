"""The thirteen consensus models of Hashmi et al., as published."""
