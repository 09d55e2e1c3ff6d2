from cedist.methods.base import SurveyBase


class ImputingMethods(SurveyBase):
    pass
