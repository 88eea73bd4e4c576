"""The rules that choose who caches. `registry` lists them."""
