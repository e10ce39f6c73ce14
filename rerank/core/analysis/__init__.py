"""From text in any script to words and terms. Every graph that reads text shares this."""
