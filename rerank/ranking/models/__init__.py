"""What a model is: terms, each a transform of one feature, and the policy that holds for all of them."""
