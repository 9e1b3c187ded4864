"""Is a market worth it here? One study under the policies that an operator could choose."""
