"""The search for a protocol by gradients of sampled paths, where no mean can be had without sampling."""
