"""The best design, from one surrogate over the designs and the uncertain inputs."""
