"""How large must a reservoir or a plant be?"""
