"""Readers and writers of users' arrays, images and text."""
