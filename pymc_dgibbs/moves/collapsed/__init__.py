"""The collapsed move: parameters follow their gradient with the latents summed out."""
